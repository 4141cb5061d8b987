"""One estimate of density that allows for the assumptions that may be broken."""
