"""The open-loop methods of the four papers, and the two controllers built on them."""
