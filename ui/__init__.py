"""What the analyst sees: layer styles, the profile panel and the dependency dialog."""
