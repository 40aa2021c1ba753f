"""The causes of loss joined in one ledger, and the work that follows from them."""
