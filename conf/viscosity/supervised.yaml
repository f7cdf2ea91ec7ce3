# The networks of Discacciati, Hesthaven and Ray. Keys: viscosity.path, their folder.
name: supervised
