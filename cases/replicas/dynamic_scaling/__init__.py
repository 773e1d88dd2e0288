"""The study of Audet, Le Digabel and Tribes (2016)."""
