"""Maximum likelihood and posterior sampling."""
