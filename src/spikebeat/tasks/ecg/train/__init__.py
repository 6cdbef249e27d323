"""Train the liquid by surrogate gradients."""
