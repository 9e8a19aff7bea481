"""The parts of the accuracy benchmark: sources, ways to observe them, and the plan that pairs the two."""
