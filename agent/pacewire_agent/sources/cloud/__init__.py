"""What the two cloud sources share."""
