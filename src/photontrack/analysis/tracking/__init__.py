"""From photons or localisations to tracks."""
