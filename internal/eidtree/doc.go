// Package eidtree is an immutable ordered set of EID prefixes with
// longest-prefix lookup. Reading takes no lock, and only From allocates.
//
// The prefixes are kept in a go-immutable-radix tree. That library matches whole
// bytes and spends about 400 bytes on each key, so one of its leaves holds sorted
// pages of prefixes, and its key spells an address with one byte for each
// nibble (four bits):
//
//	radix tree (tree.go, txn.go)                                 index (index.go)
//
//	key: table, nibbles    leaf (leaf.go) of pages (page.go)     table
//	[0 IPv4]           ->  head: 0.0.0.0/0, 192.0.2.0/24           |
//	[0 IPv4] 0         ->  head: 9.0.0.0/8                   <-  link 0
//	[0 IPv4] 0 a       ->  head: 10.0.0.0/8, 10.32.0.0/16    <-    link a
//	                       child 1: 10.16.0.0/24, 10.17.0.0/24
//	                       child 4: 10.64.0.0/24, 10.79.0.0/24
//	[7 IPv6]           ->  head: 2001:db8::/32
//
// A page keeps its prefixes in 16 buckets, by their next nibble, so that a change
// copies only one bucket. A table is the prefixes of one instance and family. It
// starts as one page. A page that overflows moves its largest bucket to a child
// page, whose key is one nibble longer. So a prefix is always in the page with the
// longest key that begins its own, and every page's parent exists. A child stays
// in its parent's leaf until it overflows in turn, and then heads a leaf of its own.
//
// The radix tree alone can answer everything: its versions are the snapshots,
// its longest match finds the leaf, and its walks give the order (walk.go). The
// index is a shortcut from an address to its leaf. It holds no prefixes, and
// follows each change to the radix tree in the same transaction.
package eidtree
