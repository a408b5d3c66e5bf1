"""How the tables are filled. Nothing here is compiled."""
