"""Tables with one transition a row. These modules import pandas, so import them only to read
one."""
