"""What passes between a control room and the controller."""
