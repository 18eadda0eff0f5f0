// Package yamlconf reads YAML strictly, and reports each fault with its file,
// line and key. A document is a struct whose json tags name the keys, so one
// type serves both a configuration file and the JSON API.
//
//	file --parse--> YAML nodes --decoder--> struct --the caller's check--> settings
//	       |                        |                       |
//	  bad syntax         unknown key, wrong type        bad value
//	       +------------------------+-----------------------+--> Problems
//
// A check is given a Field for the whole document. It steps down with Key and
// Item, and reads each value through the Field that will take the blame for it:
//
//	port := at.Key("subscribers").Item(2).Key("reply_port").Uint16(doc.ReplyPort)
package yamlconf
