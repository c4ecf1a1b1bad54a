<?xml version="1.0" encoding="UTF-8"?>
<map>
  <place id="1"><tag k="name" v="Old Mill"/><tag k="floors" v="3"/></place>
  <place id="2"><tag k="name" v="Ferry"/><tag k="fee" v="2.50"/></place>
</map>
