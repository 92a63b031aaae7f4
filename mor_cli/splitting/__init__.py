"""From a model to its parts: G = stable + kept + polynomial.

The stable part is the one that is reduced. The *kept* part has the unstable and marginal poles, and any that the user
asks to leave, and goes into the result unchanged. The polynomial part is what the poles at infinity contribute.
"""
