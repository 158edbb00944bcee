"""From a system to its compiled state, growth plans and local moves."""
