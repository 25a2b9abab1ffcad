"""Who travels, which way they go, and what each train does to them."""
