"""What every reader of input shares: decoding, YAML, checks of values, limits on size and places for messages."""
