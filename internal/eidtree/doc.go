// Package eidtree is an immutable ordered set of EID prefixes with
// longest-prefix lookup. Reading takes no lock, and only From allocates.
//
// The prefixes are kept in a go-immutable-radix tree. That library matches whole
// bytes and spends about 400 bytes on each key, so one of its leaves holds a
// sorted page of prefixes, and its key spells an address with one byte for each
// nibble (four bits):
//
//	radix tree (tree.go, txn.go)                          index (index.go)
//
//	key: table, nibbles    leaf: a page (page.go)         table
//	[0 IPv4]           ->  0.0.0.0/0, 192.0.2.0/24          |
//	[0 IPv4] 0         ->  9.0.0.0/8                  <-  link 0
//	[0 IPv4] 0 a       ->  10.0.0.0/8, 10.32.0.0/16   <-    link a
//	[0 IPv4] 0 a 1     ->  10.16.0.0/24, 10.17.0.0/24 <-      link 1
//	[7 IPv6]           ->  2001:db8::/32
//
// A page keeps its prefixes in 16 buckets, by their next nibble, so that a change
// copies only one bucket. A table is the prefixes of one instance and family. It
// starts as one page. A page that overflows moves its largest bucket to a child
// page, whose key is one byte longer. So a prefix is always in the page with the
// longest key that begins its own, and every page's parent exists.
//
// The radix tree alone can answer everything: its versions are the snapshots,
// its longest match finds the page, and its walks give the order (walk.go). The
// index is a shortcut from an address to its page, for the packet path. It holds
// no prefixes, follows each change to the radix tree in the same transaction,
// and is never consulted to make one.
package eidtree
