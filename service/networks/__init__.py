"""The networks under control: their days, orders, steps and predictions."""
