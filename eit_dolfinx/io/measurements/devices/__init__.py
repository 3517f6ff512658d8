"""Files as instruments write them. Their own protocol, current, frequency and times hold, whatever
the case says.

Their headers may name a patient, so only numbers are ever taken from them, and no text reaches a
message.
"""
