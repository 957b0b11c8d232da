"""An env in the forms that other libraries take."""
