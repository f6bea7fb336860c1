"""Learning on live Gymnasium environments."""
