"""The Processing provider: one short file per toolbox algorithm."""
