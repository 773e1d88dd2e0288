"""What hierbb pays, in cost and in its own time. A folder each."""
