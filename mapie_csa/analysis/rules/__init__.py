"""Small trees that give each person an action. Start at ``learning.learn_rule``.

Search: ``tree_fitting``, on ``tree_search``, ``exact_search`` and ``binned_columns``.
Confirm: ``confirmation``, among the people whom ``scope`` and ``hull`` admit.
Describe: ``rule``, with its ``tree`` of ``conditions`` on ``column_values``.
"""
