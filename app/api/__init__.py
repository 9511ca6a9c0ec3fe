"""The HTTP surface: an app factory, a router per resource, and what they share."""
