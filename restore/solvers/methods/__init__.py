"""The methods, one family a file. The catalogue lists every `Method` defined here that has a `name`.

Keep torch out of these modules' imports: listing the methods must not load it.
"""
