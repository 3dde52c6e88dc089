// `/auth/page.js`: a page that says who is signed in is never shown from the back/forward cache.
// Chromium keeps even `no-store` pages there, and the session may have ended in the meantime.

// Hiding the page as it leaves means that nothing shows while it reloads.
addEventListener('pagehide', ({ persisted }) => {
  if (persisted) document.documentElement.style.setProperty('display', 'none', 'important');
});
addEventListener('pageshow', ({ persisted }) => {
  if (persisted) location.reload();
});
