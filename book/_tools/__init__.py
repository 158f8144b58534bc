"""What builds, prints and checks the site."""
