package main

import (
	"io/fs"
	"net/url"
	"path"
	"regexp"
	"slices"
	"strings"
	"testing"
	"testing/fstest"

	"github.com/yuin/goldmark"
	"github.com/yuin/goldmark/ast"
	"github.com/yuin/goldmark/text"
)

// page is the links of a Markdown file, and the anchors that GitHub gives its headings.
type page struct{ links, anchors []string }

var notInAnchors = regexp.MustCompile(`[^\pL\pN_ -]`)

func parsePage(t *testing.T, source []byte) (p page) {
	document := goldmark.DefaultParser().Parse(text.NewReader(source))
	must(t, ast.Walk(document, func(node ast.Node, entering bool) (ast.WalkStatus, error) {
		if !entering {
			return ast.WalkContinue, nil
		}
		switch n := node.(type) {
		case *ast.Link:
			p.links = append(p.links, string(n.Destination))
		case *ast.Image:
			p.links = append(p.links, string(n.Destination))
		case *ast.Heading:
			words := notInAnchors.ReplaceAllString(strings.ToLower(string(n.Lines().Value(source))), "")
			p.anchors = append(p.anchors, strings.ReplaceAll(words, " ", "-"))
		}
		return ast.WalkContinue, nil
	}))
	return p
}

// deadLinks lists those that lead to no file, or to no heading. It does not follow links to other sites.
func deadLinks(t *testing.T, files fs.FS) (dead []string) {
	pages := map[string]page{}
	must(t, fs.WalkDir(files, ".", func(name string, _ fs.DirEntry, err error) error {
		if err != nil || path.Ext(name) != ".md" {
			return err
		}
		source, err := fs.ReadFile(files, name)
		pages[name] = parsePage(t, source)
		return err
	}))
	if len(pages["README.md"].links) == 0 {
		t.Fatal("there is no README with links")
	}
	for name, p := range pages {
		for _, link := range p.links {
			to, err := url.Parse(link)
			must(t, err)
			if to.IsAbs() {
				continue
			}
			target := name
			if to.Path != "" {
				target = path.Join(path.Dir(name), to.Path)
			}
			_, err = fs.Stat(files, target)
			if err != nil || to.Fragment != "" && !slices.Contains(pages[target].anchors, to.Fragment) {
				dead = append(dead, name+": "+link)
			}
		}
	}
	slices.Sort(dead)
	return dead
}

func TestDeadLinksAreFound(t *testing.T) {
	dead := deadLinks(t, fstest.MapFS{
		"README.md": {Data: []byte("[a](docs/a.md#1-one-and-two) [b](docs/a.md#three) ![c](c.png) `[d](code)` [e](https://example.com)")},
		"docs/a.md": {Data: []byte("# 1. One, and `two`\n\n| [up](../README.md) | [out](../../README.md) |")},
	})
	if want := []string{"README.md: c.png", "README.md: docs/a.md#three", "docs/a.md: ../../README.md"}; !slices.Equal(dead, want) {
		t.Errorf("got %q, want %q", dead, want)
	}
}
