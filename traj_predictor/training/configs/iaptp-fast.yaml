# The shipped `iaptp`. The defaults of every other setting are this config's too.
model: iaptp
