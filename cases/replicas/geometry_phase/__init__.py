"""The study of Fasano, Morales and Nocedal (2009): a trust region with no geometry phase."""
