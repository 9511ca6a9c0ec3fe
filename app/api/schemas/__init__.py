"""What requests and replies look like. These names are the public contract."""
