DataTerm = lambda *a: a
