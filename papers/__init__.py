"""The open-loop methods, cases and experiments of the four papers, a folder for each."""
