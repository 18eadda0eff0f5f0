package release_test

import (
	"fmt"
	"go/importer"
	"go/token"
	"go/types"
	"io"
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"
)

const module = "github.com/lispms/lispms/"

var publicPackages = []string{module + "lisp", module + "mapdb", module + "authz", module + "server", module + "relay"}

func TestGoNamesAndSignatures(t *testing.T) {
	t.Parallel()
	sourceFiles(t)
	compiled := compiledPackages(t)
	var facts []string
	for _, path := range publicPackages {
		pkg, err := compiled.Import(path)
		must(t, err)
		for _, name := range pkg.Scope().Names() {
			if token.IsExported(name) {
				facts = append(facts, declarationFacts(pkg.Name()+"."+name, pkg.Scope().Lookup(name))...)
			}
		}
	}
	compareWithRecord(t, "go", facts)
}

// compiledPackages reads types from what the compiler has left in its cache.
func compiledPackages(t *testing.T) types.Importer {
	args := []string{"list", "-export", "-f", "{{.ImportPath}} {{.Export}}"}
	cmd := exec.Command("go", append(args, publicPackages...)...)
	cmd.Dir = sourceRoot(t)
	cmd.Stderr = os.Stderr
	out, err := cmd.Output()
	must(t, err)
	files := map[string]string{}
	for _, line := range lines(string(out)) {
		path, file, _ := strings.Cut(line, " ")
		files[path] = file
	}
	return importer.ForCompiler(token.NewFileSet(), "gc", func(path string) (io.ReadCloser, error) {
		return os.Open(files[path])
	})
}

func declarationFacts(name string, object types.Object) []string {
	switch object.(type) {
	case *types.Const:
		return []string{name + " const " + typeText(object.Type())}
	case *types.Var:
		return []string{name + " var " + typeText(object.Type())}
	case *types.Func:
		return []string{name + " " + typeText(object.Type())}
	}
	return typeFacts(name, object.Type())
}

func typeFacts(name string, t types.Type) (facts []string) {
	switch underlying := t.Underlying().(type) {
	case *types.Interface:
		// All methods are one fact, since one more would break those who implement it.
		var methods []string
		for method := range underlying.Methods() {
			methods = append(methods, method.Name()+strings.TrimPrefix(typeText(method.Type()), "func"))
		}
		slices.Sort(methods)
		return []string{fmt.Sprintf("%s type interface{%s}", name, strings.Join(methods, "; "))}
	case *types.Struct:
		facts = append(facts, name+" type struct")
		facts = append(facts, fieldFacts(name, underlying)...)
	default:
		facts = append(facts, name+" type "+typeText(underlying))
	}
	// Callers may compare it with == and use it as the key of a map.
	if types.Comparable(t) && !isHandle(t) {
		facts = append(facts, name+" comparable")
	}
	facts = append(facts, methodFacts(name, "method", t)...)
	return append(facts, methodFacts(name, "pointer method", types.NewPointer(t))...)
}

// isHandle reports whether t is of use only through a pointer, as authz.Authority is.
func isHandle(t types.Type) bool {
	s, isStruct := t.Underlying().(*types.Struct)
	return isStruct && len(fieldFacts("", s)) == 0 && types.NewMethodSet(t).Len() == 0
}

func fieldFacts(name string, s *types.Struct) (facts []string) {
	for field := range s.Fields() {
		if field.Exported() {
			facts = append(facts, name+"."+field.Name()+" field "+typeText(field.Type()))
		}
		embedded, isStruct := field.Type().Underlying().(*types.Struct)
		if field.Embedded() && isStruct {
			facts = append(facts, fieldFacts(name, embedded)...)
		}
	}
	return facts
}

func methodFacts(name, kind string, receiver types.Type) (facts []string) {
	for method := range types.NewMethodSet(receiver).Methods() {
		if method.Obj().Exported() {
			facts = append(facts, name+"."+method.Obj().Name()+" "+kind+" "+typeText(method.Type()))
		}
	}
	return facts
}

func typeText(t types.Type) string {
	return types.TypeString(withoutParameterNames(t), (*types.Package).Name)
}

// withoutParameterNames is needed because renaming a parameter breaks no caller.
func withoutParameterNames(t types.Type) types.Type {
	signature, isFunction := t.(*types.Signature)
	if !isFunction {
		return t
	}
	unnamed := func(tuple *types.Tuple) *types.Tuple {
		var parameters []*types.Var
		for v := range tuple.Variables() {
			parameters = append(parameters, types.NewParam(token.NoPos, nil, "", withoutParameterNames(v.Type())))
		}
		return types.NewTuple(parameters...)
	}
	parameters := unnamed(signature.Params())
	results := unnamed(signature.Results())
	return types.NewSignatureType(nil, nil, nil, parameters, results, signature.Variadic())
}
