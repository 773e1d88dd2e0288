"""What each mechanism of `auto` contributes."""
