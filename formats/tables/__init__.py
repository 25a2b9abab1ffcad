"""Tables as people really save them: any encoding, separator and spelling."""
