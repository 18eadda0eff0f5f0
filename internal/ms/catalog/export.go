package catalog

import "github.com/lispms/lispms/internal/object"

// Export returns the stored objects with their secrets, in order of key. Tokens and the file's objects are left out.
func (c *Contents) Export() object.Set {
	return object.Set{
		Customers:   storedDocuments(c.Customers),
		Sites:       storedDocuments(c.Sites),
		Subscribers: storedDocuments(c.Subscribers),
		Mappings:    storedDocuments(c.Mappings),
	}
}

func storedDocuments[T object.Document](all Collection[T]) (docs []T) {
	for _, o := range all.From("") {
		if !o.InFile() {
			docs = append(docs, o.Doc)
		}
	}
	return docs
}
