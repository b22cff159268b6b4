//! Fetching LIBSVM's data sets into the user's cache.

use std::path::{Path, PathBuf};
use std::time::Duration;

use super::Fault;

const SITE: &str = "https://www.csie.ntu.edu.tw/~cjlin/libsvmtools/datasets/binary";

/// The folder that downloads go to.
pub fn cache() -> Option<PathBuf> {
    dirs::cache_dir().map(|folder| folder.join("proxqn"))
}

/// The cached copy of a file from LIBSVM's site, or from the one that `PROXQN_MIRROR` names.
pub fn fetch(name: &str) -> Result<PathBuf, Fault> {
    let path = cache().ok_or("there is no cache folder for this user; download the data and give its path")?.join(name);
    let site = std::env::var("PROXQN_MIRROR").unwrap_or(SITE.into());
    fetch_once(&format!("{}/{name}", site.trim_end_matches('/')), &path).map(|()| path)
}

/// Downloads `url` unless `path` exists. Only a file that reads as data from end to end is kept.
fn fetch_once(url: &str, path: &Path) -> Result<(), Fault> {
    if path.exists() {
        return Ok(());
    }
    let folder = path.parent().ok_or("the cache has no folder")?;
    std::fs::create_dir_all(folder)?;
    println!("downloading {url}");
    let mut draft = tempfile::NamedTempFile::new_in(folder)?;
    let mut fetch = || -> Result<(), Fault> {
        let response = ureq::get(url).config().timeout_connect(Some(Duration::from_secs(30))).build().call()?;
        std::io::copy(&mut response.into_body().into_reader(), &mut draft)?;
        proxqn::Dataset::read(draft.path())?;
        Ok(())
    };
    fetch().map_err(|error| format!("cannot download {url}: {error}. Try again, or fetch it and give its path."))?;
    draft.persist(path)?;
    Ok(())
}

#[cfg(test)]
mod tests {
    use std::io::{BufRead, BufReader, Write};
    use std::net::TcpListener;

    use super::*;

    /// Answers one request on loopback, and then stops listening.
    fn serve_once(status: &str, claimed_length: usize, body: &[u8]) -> String {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let url = format!("http://{}/rcv1.bz2", listener.local_addr().unwrap());
        let head = format!("HTTP/1.1 {status}\r\nContent-Length: {claimed_length}\r\nConnection: close\r\n\r\n");
        let reply = [head.as_bytes(), body].concat();
        std::thread::spawn(move || {
            let (mut stream, _) = listener.accept().unwrap();
            BufReader::new(&stream).lines().map_while(Result::ok).take_while(|line| !line.is_empty()).for_each(drop);
            stream.write_all(&reply).unwrap();
        });
        url
    }

    #[test]
    fn a_whole_download_is_kept_and_a_broken_one_is_not() {
        let folder = tempfile::tempdir().unwrap();
        let (source, cached) = (folder.path().join("source.bz2"), folder.path().join("cache").join("rcv1.bz2"));
        proxqn::Synthetic::new(50, 20, 0.2).generate().unwrap().write(&source).unwrap();
        let body = std::fs::read(source).unwrap();

        let (half, page) = (&body[..body.len() / 2], &b"<html>Sign in</html>"[..]);
        for (status, length, sent) in
            [("404 Not Found", 0, &[][..]), ("200 OK", body.len(), half), ("200 OK", page.len(), page)]
        {
            assert!(fetch_once(&serve_once(status, length, sent), &cached).is_err());
            assert_eq!(std::fs::read_dir(cached.parent().unwrap()).unwrap().count(), 0);
        }
        let url = serve_once("200 OK", body.len(), &body);
        fetch_once(&url, &cached).unwrap();
        // The server is gone, so this can only succeed from the cache.
        fetch_once(&url, &cached).unwrap();
        assert_eq!(std::fs::read(cached).unwrap(), body);
    }
}
