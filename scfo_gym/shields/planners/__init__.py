"""The planners. Each offers candidates, and the driver trusts none of them."""
