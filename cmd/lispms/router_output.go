package main

import (
	"errors"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/lispms/lispms/internal/admin/apitypes"
	"github.com/lispms/lispms/internal/admin/client"
	"github.com/lispms/lispms/internal/admin/routerconfig"
	"github.com/lispms/lispms/internal/object"
	"github.com/lispms/lispms/lisp"
)

var routerFileExtensions = map[string]string{"xtr": ".yaml", "oor": ".conf", "ios": ".cfg"}

func routerFlags() []cli.Flag {
	return []cli.Flag{
		choiceFlag("router", "print the configuration for `KIND`", "xtr", "xtr", "oor", "ios"),
		&cli.StringSliceFlag{Name: "rloc", Usage: "make a configuration for the router at `ADDRESS`; one for each router"},
		switchFlag("nat", "the routers may be behind a NAT, or on changing addresses"),
		&cli.StringSliceFlag{Name: "map-server", Usage: "have the routers use the Map-Server at `ADDRESS`; by default this one"},
		textFlag("xtr-file",
			"write the configuration for lispms xtr to a new `FILE`, mode 0600, in place of printing it"),
		textFlag("output-dir", "write each router's configuration to a new file in `FOLDER`, mode 0600"),
	}
}

// routerOutput is where the routers' configurations go, and what is filled into them.
type routerOutput struct {
	c              *cli.Context
	secret         object.Secret
	rlocs, servers []netip.Addr
	// files has one for each router, or none if the configurations are printed.
	files []*os.File
	// madeFolder is the folder, if it did not exist before.
	madeFolder string
}

// openRouterOutput creates the files at once, so that a key is stored only if it can be written down.
func openRouterOutput(c *cli.Context, site string, secret object.Secret) (out routerOutput, err error) {
	out = routerOutput{c: c, secret: secret}
	if out.rlocs, err = addresses(c, "rloc"); err != nil {
		return out, err
	}
	if out.servers, err = addresses(c, "map-server"); err != nil {
		return out, err
	}
	if c.IsSet("key-file") {
		if out.secret, err = readKey(c, "key-file"); err != nil {
			return out, err
		}
	}
	paths, err := out.paths(site)
	if err != nil {
		return out, err
	}
	if c.IsSet("output-dir") && os.Mkdir(c.String("output-dir"), 0o700) == nil {
		out.madeFolder = c.String("output-dir")
	}
	for _, path := range paths {
		file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
		if err != nil {
			flag := either(c.IsSet("xtr-file"), "xtr-file", "output-dir")
			return out, out.abandon(fmt.Errorf("--%s: %w; nothing was changed", flag, err))
		}
		out.files = append(out.files, file)
	}
	return out, nil
}

// addresses reads a flag that may hold several IP addresses, and drops repeats.
func addresses(c *cli.Context, name string) (all []netip.Addr, err error) {
	for _, text := range c.StringSlice(name) {
		addr, err := netip.ParseAddr(strings.Trim(text, "[]"))
		if text != "" && (err != nil || addr.Zone() != "") {
			return nil, usageError(c, "--%s: expected an IP address, found %q", name, text)
		}
		if text != "" && !slices.Contains(all, addr.Unmap()) {
			all = append(all, addr.Unmap())
		}
	}
	if len(all) > routerconfig.MaxAddresses {
		return nil, usageError(c, "--%s: expected at most %d addresses", name, routerconfig.MaxAddresses)
	}
	return all, nil
}

// paths returns the file of each router, or none.
func (o routerOutput) paths(site string) ([]string, error) {
	c := o.c
	switch {
	case c.IsSet("xtr-file") && c.IsSet("output-dir"):
		return nil, usageError(c, "expected --xtr-file or --output-dir, not both")
	case c.IsSet("xtr-file") && c.String("router") != "xtr":
		return nil, usageError(c, "--xtr-file is for --router xtr; use --output-dir for another")
	case c.IsSet("xtr-file"):
		// Scripts that repeat --rloc expect the last router's configuration in this very file.
		paths := o.pathForEach(c.String("xtr-file"))
		paths[len(paths)-1] = c.String("xtr-file")
		return paths, nil
	case !c.IsSet("output-dir"):
		return nil, nil
	case c.String("output-dir") == "":
		return nil, usageError(c, "--output-dir: expected a folder")
	}
	if err := object.CheckName(site); err != nil {
		return nil, usageError(c, "the site's name: %v", err)
	}
	return o.pathForEach(filepath.Join(c.String("output-dir"), site+routerFileExtensions[c.String("router")])), nil
}

// pathForEach puts each router's address before the extension of a path.
func (o routerOutput) pathForEach(path string) []string {
	if len(o.rlocs) == 0 {
		return []string{path}
	}
	extension := filepath.Ext(path)
	return each(o.rlocs, func(rloc netip.Addr) string {
		return strings.TrimSuffix(path, extension) + "-" + strings.ReplaceAll(rloc.String(), ":", "_") + extension
	})
}

// abandon removes the files, which are still empty.
func (o routerOutput) abandon(cause error) error {
	for _, file := range o.files {
		cause = errors.Join(cause, file.Close(), os.Remove(file.Name()))
	}
	if o.madeFolder != "" {
		cause = errors.Join(cause, os.Remove(o.madeFolder))
	}
	return cause
}

func (o routerOutput) ask(server *client.Client, site string) ([]apitypes.RouterConfig, error) {
	rlocs := each(o.rlocs, netip.Addr.String)
	servers := each(o.servers, netip.Addr.String)
	page, err := server.RouterConfigs(o.c.Context, site, rlocs, servers, natChoice(o.c))
	warn(o.c, page.Warnings...)
	return page.Items, err
}

// withoutServer makes the configurations from the flags alone.
func (o routerOutput) withoutServer(site object.Site) (configs []apitypes.RouterConfig) {
	options := routerconfig.Options{RLOCs: o.rlocs, NAT: o.c.Bool("nat")}
	for _, server := range o.servers {
		options.Servers = append(options.Servers, netip.AddrPortFrom(server, lisp.ControlPort))
	}
	for _, config := range routerconfig.For(site, options) {
		configs = append(configs, apitypes.RouterConfig(config))
	}
	return configs
}

func (o routerOutput) fill(configs []apitypes.RouterConfig) (filled []apitypes.RouterConfig) {
	for _, config := range configs {
		filled = append(filled, apitypes.RouterConfig(routerconfig.Config(config).WithSecret(o.secret)))
	}
	return filled
}

// write prints what it cannot write to a file, since the key cannot be had again.
func (o routerOutput) write(configs []apitypes.RouterConfig) (err error) {
	kind := o.c.String("router")
	configs = slices.DeleteFunc(slices.Clone(configs), func(form apitypes.RouterConfig) bool { return form.Router != kind })
	if len(configs) == 0 {
		return fmt.Errorf("the server has no configuration for %s", kind)
	}
	var unwritten []apitypes.RouterConfig
	for i, config := range configs {
		warn(o.c, config.Warnings...)
		if i >= len(o.files) {
			unwritten = append(unwritten, config)
		} else if failed := o.writeFile(o.files[i], config); failed != nil {
			unwritten = append(unwritten, config)
			err = errors.Join(err, failed)
		}
	}
	if o.c.Bool("json") || len(unwritten) == 0 {
		return err
	}
	return errors.Join(err, o.print(unwritten))
}

func (o routerOutput) writeFile(file *os.File, config apitypes.RouterConfig) error {
	_, err := file.WriteString(config.Text)
	if err := errors.Join(err, file.Close()); err != nil {
		return err
	}
	advice := either(config.RLOC != "", " for the router at "+config.RLOC,
		"; replace "+routerconfig.RLOC+" in it with the router's address")
	fmt.Fprintf(o.c.App.ErrWriter, "Wrote %s%s.\n", plain(file.Name()), plain(advice))
	return nil
}

func (o routerOutput) print(configs []apitypes.RouterConfig) error {
	app := o.c.App
	first := configs[0]
	fmt.Fprintf(app.ErrWriter, "This is for %s, and has %s against lispms. --router takes xtr, oor or ios.\n",
		plain(first.Title), either(first.Tried, "been tried", "not been tried"))
	if len(configs) > 1 {
		fmt.Fprintf(app.ErrWriter, "There is one for each of %d routers. --output-dir writes them to files.\n", len(configs))
	}
	fmt.Fprintln(app.ErrWriter)
	texts := each(configs, func(config apitypes.RouterConfig) string { return plainLines(config.Text) })
	_, err := fmt.Fprint(app.Writer, strings.Join(texts, either(first.Router == "xtr", "---\n", "\n")))
	return err
}
