"""The output folder: what it holds, whose that is, and how it changes.

There is one rule. Build privately, check the input again, publish by swap, and only then replace
the record. `holdings` alone judges a result, and `removal` alone deletes.
"""
