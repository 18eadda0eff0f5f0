// Package browser drives the console in a headless Chromium.
package browser

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/chromedp/chromedp"

	"github.com/lispms/lispms/internal/testkit/check"
	"github.com/lispms/lispms/internal/testkit/testenv"
)

// Browser is a headless Chromium with one tab. Its test fails on any console
// error, exception or breach of the content security policy.
type Browser struct {
	t   *testing.T
	ctx context.Context
}

// oneBrowser keeps several Chromiums from starving the other tests.
var oneBrowser sync.Mutex

// New tolerates API answers with the given statuses, which Chromium logs as errors.
func New(t *testing.T, expected ...int) *Browser {
	t.Helper()
	oneBrowser.Lock()
	t.Cleanup(oneBrowser.Unlock)
	options := append(chromedp.DefaultExecAllocatorOptions[:],
		chromedp.ExecPath(testenv.Chromium(t)),
		chromedp.DisableGPU,
		chromedp.Flag("disable-quic", true),
		chromedp.Flag("disable-component-update", true),
		chromedp.Flag("no-proxy-server", true),
		chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.*"),
		chromedp.Flag("no-sandbox", os.Geteuid() == 0),
		chromedp.WindowSize(1360, 900),
	)
	ctx, stop := chromedp.NewExecAllocator(context.Background(), options...)
	ctx, closeTab := chromedp.NewContext(ctx)
	messages := chromedp.Console(ctx)
	drained := make(chan struct{})
	go func() {
		defer close(drained)
		for m, err := range messages {
			if err != nil {
				return
			}
			tolerated := func(status int) bool { return strings.Contains(m.Text, fmt.Sprint("status of ", status)) }
			if (m.Type == "error" || m.Type == chromedp.ConsoleException) && !slices.ContainsFunc(expected, tolerated) {
				t.Errorf("the browser's console: %s (%s:%d)", m.Text, m.URL, m.Line+1)
			}
		}
	}()
	t.Cleanup(func() {
		closeTab()
		stop()
		<-drained
	})
	check.NoError(t, chromedp.Do(ctx))
	return &Browser{t: t, ctx: ctx}
}

// InTab runs an action that must succeed, and returns its result.
func InTab[T any](b *Browser, action chromedp.Action[T]) T {
	b.t.Helper()
	ctx, cancel := context.WithTimeout(b.ctx, 3*check.Patience)
	defer cancel()
	result, err := chromedp.Run(ctx, action)
	check.NoError(b.t, err)
	return result
}

// Open loads a page.
func (b *Browser) Open(url string) {
	b.t.Helper()
	InTab(b, chromedp.Navigate(url))
}

// Text returns the value of a JavaScript expression as text.
func (b *Browser) Text(expression string) string {
	b.t.Helper()
	return InTab(b, chromedp.Evaluate[string]("String("+expression+")"))
}

// Until waits for a JavaScript expression to be true.
func (b *Browser) Until(condition string) {
	b.t.Helper()
	deadline := time.Now().Add(2 * check.Patience)
	for b.Text("Boolean("+condition+")") != "true" {
		if time.Now().After(deadline) {
			b.t.Fatalf("gave up waiting for %s\nThe page says:\n%s", condition, b.Text("document.body.innerText"))
		}
		time.Sleep(25 * time.Millisecond)
	}
}

// Sees waits for text in an element that matches selector.
func (b *Browser) Sees(selector, text string) {
	b.t.Helper()
	b.Until(fmt.Sprintf("[...document.querySelectorAll(%q)].some(e => e.innerText.includes(%q))", selector, text))
}

// Lacks demands that the page does not show text.
func (b *Browser) Lacks(text string) {
	b.t.Helper()
	page := b.Text("document.body.innerText")
	if strings.Contains(page, text) {
		b.t.Errorf("the page has %q:\n%s", text, page)
	}
}

// Visit follows a deep link, and waits until the old page is gone.
func (b *Browser) Visit(fragment string) {
	b.t.Helper()
	b.Until(`document.querySelector('main[aria-busy=false] h1')`)
	b.Text(fmt.Sprintf(`(() => {
		document.querySelector('h1').remove();
		if (location.hash === %[1]q) {
			dispatchEvent(new Event('hashchange'));
		} else {
			location.hash = %[1]q;
		}
		return location.hash;
	})()`, "#"+fragment))
	b.Until(`document.querySelector('main[aria-busy=false] h1')`)
}

// Press uses the last button or link with this text, by the keyboard.
func (b *Browser) Press(text string) {
	b.t.Helper()
	b.Until(fmt.Sprintf(`(() => {
		const target = [...document.querySelectorAll('a, button')].findLast(e => e.innerText === %q);
		target?.focus();
		return target === document.activeElement;
	})()`, text))
	InTab(b, chromedp.KeyEvent("\r"))
}

// Enter types over the value of the last field with this label.
func (b *Browser) Enter(label, value string) {
	b.t.Helper()
	b.Until(fmt.Sprintf(`(() => {
		const field = [...document.querySelectorAll('label')].findLast(e => e.innerText === %q)?.control;
		field?.focus();
		field?.select();
		return field;
	})()`, label))
	InTab(b, chromedp.KeyEvent(value))
}

// SignIn fills in the sign-in page.
func (b *Browser) SignIn(token string) {
	b.t.Helper()
	b.Enter("Token", token)
	b.Press("Sign in")
}

// Photograph saves the page in both themes, if LISPMS_SCREENSHOTS names a folder.
func (b *Browser) Photograph(name string) {
	b.t.Helper()
	dir := os.Getenv("LISPMS_SCREENSHOTS")
	if dir == "" {
		return
	}
	for _, theme := range []string{"dark", "light"} {
		b.Text(fmt.Sprintf("document.documentElement.dataset.theme = %q", theme))
		picture := InTab(b, chromedp.FullScreenshot(100))
		check.NoError(b.t, os.WriteFile(filepath.Join(dir, name+"-"+theme+".png"), picture, 0o600))
	}
}
