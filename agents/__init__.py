"""Who acts: the shield, the policy interface, classical controllers and learners."""
