"""Keeps an import that earlier releases documented."""
