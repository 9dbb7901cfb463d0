"""The daemon's core and a vehicle in virtual time, with anything going wrong at any moment."""
