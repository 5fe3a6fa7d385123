"""Each command's library function. Only here do the model and a matrix meet."""
