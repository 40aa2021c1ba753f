"""The product against real plants: the records in ../shared/data/field, as they are and with changes planted."""
