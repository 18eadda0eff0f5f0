package main

import (
	"net/netip"
	"slices"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/lispms/lispms/internal/admin/client"
	"github.com/lispms/lispms/lisp"
)

// kind makes the commands that sites, subscribers and static mappings have in
// common: show, add, set, enable, disable and delete.
type kind[T any] struct {
	// noun is the command, argument its placeholder, and sample a name for examples.
	noun, argument, sample string
	// locate returns the object that the command's argument names.
	locate func(*cli.Context, *client.Client) (client.Object[T], error)
	// flags returns those of add, or of set if editing.
	flags func(editing bool) []cli.Flag
	// apply copies the flags into an object.
	apply func(*editor, *T)
	// confirm prints the result of add or set. The server does not return secrets, so only sent has them.
	confirm func(c *cli.Context, sent, stored T, verb, what string) error
}

func (k kind[T]) command(
	verb, usage, help string,
	flags []cli.Flag,
	run func(*cli.Context, client.Object[T]) error,
) *cli.Command {
	if help == "" {
		help = examples(strings.Join([]string{"lispms", k.noun, verb, k.sample}, " "))
	}
	return apiCommand{
		use:   verb + " " + k.argument,
		usage: usage,
		help:  help,
		flags: flags,
		run: func(c *cli.Context, server *client.Client) error {
			object, err := k.locate(c, server)
			if err != nil {
				return err
			}
			return run(c, object)
		},
	}.build()
}

func (k kind[T]) edit(c *cli.Context, value *T) error {
	e := editor{c: c}
	k.apply(&e, value)
	return e.err
}

func (k kind[T]) show(usage string, forPeople func(page, T)) *cli.Command {
	return k.command("show", usage, "", nil, func(c *cli.Context, object client.Object[T]) error {
		value, err := object.Get(c.Context)
		if err != nil {
			return err
		}
		return show(c, value, forPeople)
	})
}

func (k kind[T]) add(usage, help string) *cli.Command {
	return k.command("add", usage, help, k.flags(false), func(c *cli.Context, object client.Object[T]) error {
		var value T
		if err := k.edit(c, &value); err != nil {
			return err
		}
		stored, err := object.Create(c.Context, value)
		if err != nil {
			return err
		}
		return k.confirm(c, value, stored, "Added", object.Title)
	})
}

func (k kind[T]) set(lines ...string) *cli.Command {
	flags := k.flags(true)
	help := "What no flag names stays as it is. An empty value clears a setting, and =false turns a switch off.\n\n" +
		examples(lines...)
	return k.command("set", "change settings", help, flags, func(c *cli.Context, object client.Object[T]) error {
		if !slices.ContainsFunc(flags, func(flag cli.Flag) bool { return c.IsSet(flag.Names()[0]) }) {
			return usageError(c, "expected a flag that says what to change")
		}
		return k.update(c, object, "Changed", func(value *T) error { return k.edit(c, value) })
	})
}

// toggle makes the command enable or disable.
func (k kind[T]) toggle(verb, usage string, disabled func(*T) *bool) *cli.Command {
	disabling := verb == "disable"
	return k.command(verb, usage, "", nil, func(c *cli.Context, object client.Object[T]) error {
		return k.update(c, object, either(disabling, "Disabled", "Enabled"), func(value *T) error {
			*disabled(value) = disabling
			return nil
		})
	})
}

func (k kind[T]) update(c *cli.Context, object client.Object[T], verb string, change func(*T) error) error {
	var sent *T
	stored, err := object.Update(c.Context, func(value *T) error {
		sent = value
		return change(value)
	})
	if err != nil {
		return err
	}
	return k.confirm(c, *sent, stored, verb, object.Title)
}

type deleted struct {
	Deleted string `json:"deleted"`
}

func (k kind[T]) remove(usage string, flags ...cli.Flag) *cli.Command {
	return k.command("delete", usage, "", flags, func(c *cli.Context, object client.Object[T]) error {
		if _, err := object.Delete(c.Context); err != nil {
			return err
		}
		return confirm(c, deleted{c.Args().First()}, "Deleted", object.Title)
	})
}

// editor copies the flags that were given into an object, and keeps the first error.
type editor struct {
	c   *cli.Context
	err error
}

func (e *editor) keepError(err error) {
	if e.err == nil {
		e.err = err
	}
}

func (e *editor) text(name string, field *string) {
	if e.c.IsSet(name) {
		*field = e.c.String(name)
	}
}

func (e *editor) boolean(name string, field *bool) {
	if e.c.IsSet(name) {
		*field = e.c.Bool(name)
	}
}

func (e *editor) number(name string, field *int) {
	if e.c.IsSet(name) {
		n, err := number(e.c, name)
		*field = n
		e.keepError(err)
	}
}

// listFlags returns --NAME and, when editing, --add-NAME and --remove-NAME.
func listFlags(editing bool, name, usage string) []cli.Flag {
	if !editing {
		return []cli.Flag{&cli.StringSliceFlag{Name: name, Usage: usage}}
	}
	placeholder := "`" + placeholderIn(usage) + "`"
	return []cli.Flag{
		&cli.StringSliceFlag{Name: name, Usage: usage + "; replaces the list"},
		&cli.StringSliceFlag{Name: "add-" + name, Usage: "add " + placeholder + " to the list"},
		&cli.StringSliceFlag{Name: "remove-" + name, Usage: "take " + placeholder + " off the list"},
	}
}

// editList applies the flags that listFlags has made. Items with the same identity replace each other.
func editList[T any](
	e *editor,
	name string,
	list *[]T,
	parse func(flag, text string) (T, error),
	identity func(T) string,
) {
	if e.c.IsSet(name) {
		*list = nil
	}
	for _, flag := range []string{name, "add-" + name, "remove-" + name} {
		for _, text := range e.c.StringSlice(flag) {
			if text == "" {
				continue
			}
			item, err := parse(flag, text)
			e.keepError(err)
			i := slices.IndexFunc(*list, func(other T) bool { return identity(other) == identity(item) })
			removing := flag == "remove-"+name
			switch {
			case removing && i < 0:
				message := "--" + flag + ": " + text + " is not on the list"
				e.keepError(&client.Error{Kind: client.ErrNotFound, Message: message})
			case removing:
				*list = slices.Delete(*list, i, i+1)
				// An empty list allows everything, which nobody who removes an item expects.
				if len(*list) == 0 {
					const format = `--%s: %s is the last on the list; add another, or clear it with --%s ""`
					e.keepError(usageError(e.c, format, flag, text, name))
				}
			case i >= 0:
				(*list)[i] = item
			default:
				*list = append(*list, item)
			}
		}
	}
}

// prefixes edits a list of addresses and prefixes, which the server checks.
func (e *editor) prefixes(name string, list *[]string) {
	asTyped := func(_, text string) (string, error) {
		warnOfHostBits(e.c, text)
		return text, nil
	}
	editList(e, name, list, asTyped, canonical)
}

// canonical gives all spellings of an address or prefix the same form.
func canonical(text string) string {
	addr, err := netip.ParseAddr(text)
	if err == nil {
		text = addr.Unmap().String()
	}
	eid, err := lisp.ParseEID(text)
	if err == nil {
		return eid.String()
	}
	return text
}
