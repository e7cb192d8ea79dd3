"""Problems as Gymnasium environments: one plant or a batch, with a shield or without."""
