package config

// ParseObjects is Load for decoded text whose secret files are found from dir.
// It keeps and checks only the sites, subscribers and static mappings.
func ParseObjects(text []byte, dir string) (*Server, error) {
	whole, objects := Default(), Default()
	problems := loadText(text, whole, func(at *place) {
		objects.Sites, objects.Subscribers, objects.Mappings = whole.Sites, whole.Subscribers, whole.Mappings
		objects.readSecrets(at, dir)
		objects.validate(at)
	})
	return objects, problems.orNil()
}
