"""The further methods of the direct-search survey, each beside `auto`."""
